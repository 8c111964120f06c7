"""The filters, with a package for each family.

    kalman      EnKF, ETKF and DEnKF
    local       LETKF and LKNETF
    iterative   IEnKS
    particle    SIS and SIR
    corrected   a predictor, then importance weights: EnKFSIS, NudgingSIS, AdaptiveEnKFSIS, ETKFIS
    morphing    MorphingEnKF
    open_loop   no correction at all

`base` says what a filter is, `registry` names them, and `gain` is the Kalman gain that they share.
"""
