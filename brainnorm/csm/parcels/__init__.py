"""The parcel that each site truly lies in, and which parcels are the same gyrus."""
