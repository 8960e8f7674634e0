"""Lets the processes that tests start share analyses too. Python imports this as it starts."""

import shared_analyses

shared_analyses.install()
