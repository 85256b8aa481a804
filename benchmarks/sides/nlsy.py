"""The values at which all sides solve examples/nlsy-logit.yaml. Each reports the value of the state FIRST at age 16."""

VALUES = {"delta": 0.787, "stay_h": 0.7, "school": 1.7, "college": -1.2, "graduate": -0.9, "back": -2.2, "age_s": -0.2}
VALUES |= {"w0": -1.8, "w_educ": 0.3, "w_xw": 0.3, "w_xw2": -0.2, "w_xb": 0.1, "stay_w": 1.6, "m0": -2.8, "stay_m": 4.4}
VALUES |= {"b0": -0.8, "b_educ": 0.1, "b_xb": 0.2, "b_xb2": -0.1, "b_xw": 0.1, "stay_b": 1.3}
#: Positions of educ (from 7), xw, xb and last (home, school, white, blue, military).
FIRST, SHAPE, HORIZON = (3, 0, 0, 1), (14, 11, 11, 5), 50


def utilities(educ, xw, xb, last, t):
    """Of the five actions, for numbers or arrays. `educ` is in years, and t counts from 0."""
    v = VALUES
    white = v["w0"] + v["w_educ"] * (educ - 12) + v["w_xw"] * xw + v["w_xw2"] * xw**2 / 10 + v["w_xb"] * xb
    blue = v["b0"] + v["b_educ"] * (educ - 12) + v["b_xb"] * xb + v["b_xb2"] * xb**2 / 10 + v["b_xw"] * xw
    school = v["school"] + v["college"] * (educ >= 12) + v["graduate"] * (educ >= 16) + v["back"] * (last != 1)
    return (
        v["stay_h"] * (last == 0),
        school + v["age_s"] * t,
        white + v["stay_w"] * (last == 2),
        blue + v["stay_b"] * (last == 3),
        v["m0"] + v["stay_m"] * (last == 4),
    )
