"""Test planning, on the expected information."""
