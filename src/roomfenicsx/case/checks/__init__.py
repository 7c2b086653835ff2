"""What a case must have, cannot have, and probably did not mean."""
