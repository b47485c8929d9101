"""Confirming: running the tests whose laws decide, where the screen asks for them."""
