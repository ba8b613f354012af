"""The costly work for one set of masks, beams and bins, and what it then gives for any sky."""
