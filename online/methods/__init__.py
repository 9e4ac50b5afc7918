"""Methods that stand beside the analyzer. Import the module that you need: most of them load SciPy."""
