"""People in the scene: whose each node is, what they corrected, and how a study gets them."""
