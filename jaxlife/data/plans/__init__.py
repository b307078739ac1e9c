"""Test plans: how units are watched, and when watching stops."""
