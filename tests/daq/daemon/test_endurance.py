from tests.support import endurance


def test_kills_lose_nothing_and_teach_nothing_twice(rig):
    endurance.kills(rig, times=3)


def test_all_arrive_in_order_through_a_broker_that_dies_and_freezes(rig):
    endurance.broker_outages(rig, rounds=3, per_outage=8)


def test_a_month_leaves_memory_threads_and_handles_flat(rig):
    endurance.month(rig, measurements=60, channels=1024)
