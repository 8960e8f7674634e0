"""The TemplateBuilder module. Only `widget` and `self_test` need the application."""
