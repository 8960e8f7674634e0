"""The CSMEvaluation module. Only `widget`, `layouts` and `self_test` need the application."""
