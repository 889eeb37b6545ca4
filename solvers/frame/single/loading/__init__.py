"""Power and rate on the slots that a stream holds: water-filling, or the MCS index that a count of slots needs."""
