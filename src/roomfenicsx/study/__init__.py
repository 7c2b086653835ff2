"""The public stages, and a whole run made of them."""
