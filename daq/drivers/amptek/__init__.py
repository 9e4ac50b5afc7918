"""Amptek DP5, PX5, DP5G, TB-5, DP5-X, X-123 and MCA8000D, firmware 6."""
