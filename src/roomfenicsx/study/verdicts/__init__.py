"""What a simulated run says of its controller."""
