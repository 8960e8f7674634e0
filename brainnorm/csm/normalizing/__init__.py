"""Taking each patient's sites to the atlas, by each method."""
