"""The filter for features that are in the wrong place: `morphing_enkf`.

`frame` turns members into warps and residuals, `image` and `stations` do so for the two kinds of
data, and `search` finds a feature from stations. `second_stage` takes what the warp leaves, by
the analyses in `linear`. `scales` tells an image from its noise, and `bounds` keeps values in
range.
"""
