"""The live page, monitoring endpoints and reports. The page and the reports share the modules in static/."""
