"""From the response to its normal scores, and back."""
