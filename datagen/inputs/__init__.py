"""Reading and fetching what a run starts from: maps, masks, beams and the fiducial sky."""
