"""The adjusted comparison of groups, for any values that each subject has."""
