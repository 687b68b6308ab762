"""What workers run on a ring."""

import mhlens as mh


def tunes_of(ring, point):
    return mh.tune(ring, point["s"], point["s"], 200).to_dict("records")
