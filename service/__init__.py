"""The REST service: routes, workers, stores, settings, metrics and the viewer's static files."""
