"""Pictures, programs, and the three back ends that run them."""
