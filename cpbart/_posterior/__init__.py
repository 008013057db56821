"""The kept draws, and what is read from them."""
