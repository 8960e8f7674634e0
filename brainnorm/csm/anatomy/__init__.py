"""Each patient's own brain: its cortex, its AC-PC alignment and its structures."""
