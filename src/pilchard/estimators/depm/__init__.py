"""Read an egg survey, and estimate biomass by the classical daily egg production method."""
