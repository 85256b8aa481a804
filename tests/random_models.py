"""Seeded random models that mix every feature, each as a config and as the brute-force reference."""

import math
from dataclasses import dataclass, replace

import numpy as np
from reference import Kind, Law, Person, Reference

AGENTS = ("consistent", "sophisticated", "naive", "partially-naive")
WHOLE_FORMS = ("matrix", "matrix", "increments", "renewal", "reset", "shift")
FORMS = ("same", "matrix", "increments", "renewal", "to", "clock", "weights", "logit", "by action", "shift")
PERIODS = 4


@dataclass
class Random:
    config: dict
    reference: Reference


def _matrix_law(name, matrix):
    return Law(name, len(matrix), matrix.tolist(), lambda s, t, a, n: matrix[s[name], n], row=lambda s, t, a: s[name])


def _rising_law(name, size, rises, origin):
    def base(s):
        return s[name] if origin is None else origin

    def weight(s, t, a, n):
        return sum(p for rise, p in enumerate(rises) if min(base(s) + rise, size - 1) == n)

    written = {"increments": rises} | ({} if origin is None else {"origin": origin})
    return Law(name, size, written, weight, base=base if len(rises) == 2 else None)


def random_law(form, name, size, other, rng):
    """`other` is a variable that it may depend on."""
    rate, top = round(rng.uniform(0.2, 1), 2), size - 1
    match form:
        case "matrix":
            matrix = rng.dirichlet(np.ones(size), size) * (np.eye(size) + (rng.random((size, size)) < 0.8) > 0)
            return _matrix_law(name, matrix / matrix.sum(axis=1, keepdims=True))
        case "reset":
            return _matrix_law(name, np.eye(size)[[0] * size])
        case "increments" | "renewal":
            return _rising_law(name, size, rng.dirichlet([3, 3]).tolist(), 0 if form == "renewal" else None)
        case "shift":
            return _rising_law(name, size, [[0, 1], [0, 1, 0], [1, 0]][rng.integers(3 if size > 2 else 1)], None)
        case "same":
            return Law(name, size, "same", lambda s, t, a, n: n == s[name])
        case "to":
            return Law(name, size, {"to": 1}, lambda s, t, a, n: n == 1)
        case "clock":
            return Law(name, size, {"to": f"min({name} + 1, {top})"}, lambda s, t, a, n: n == min(s[name] + 1, top))
        case "weights":
            return Law(
                name,
                size,
                {"weights": f"(next >= {name} - 1) * exp(-{rate} * abs(next - {other}))"},
                lambda s, t, a, n: (n >= s[name] - 1) * math.exp(-rate * abs(n - s[other])),
                row=lambda s, t, a: (s[name], s[other]),
            )
        case "logit":
            return Law(
                name,
                size,
                {"logit": {"next": -rate, f"next * {other}": 0.4}},
                lambda s, t, a, n: math.exp(n * (0.4 * s[other] - rate)),
                regressors=lambda s, t, a, n: (n, n * s[other]),
            )
        case "by period":
            return Law(name, size, {"weights": "1 + next * period"}, lambda s, t, a, n: 1 + n * t, lambda s, t, a: t)
    written = {"weights": "1 + 2 * next * (action == 'b')"}
    return Law(name, size, written, lambda s, t, a, n: 1 + 2 * n * (a == "b"), lambda s, t, a: a)


EXIT = Law(
    "exit",
    2,
    {"logit": {"1": -2, "x": 0.3, "action == 'a'": 0.5}},
    lambda s, t, a, n: math.exp(n * (-2 + 0.3 * s["x"] + 0.5 * (a == "a"))),
    regressors=lambda s, t, a, n: (n, n * s["x"], n * (a == "a")),
)


def _written(laws):
    return laws[0].written if laws[0].variable == "whole" else {"each": {law.variable: law.written for law in laws}}


def random_model(seed, **chosen):
    """A keyword switches a feature on or off. With `whole`, each action has one matrix over all the states."""
    rng = np.random.default_rng(seed)

    def has(feature, chance=0.5, possible=True):
        drawn = bool(rng.random() < chance)
        return chosen.get(feature, drawn and possible)

    finite, whole, types = has("finite"), has("whole", 0.35), has("types", 0.4)
    timed, limited, dies = (
        has("timed", 0.4, finite and not whole),
        has("limited", 0.4, not whole),
        has("exit", 0.4, not whole),
    )
    logit, typed = has("logit", 0.4, types and not whole), has("typed", 0.3, types and not whole)
    late, skips, ends, mistaken = has("late", 0.3, not whole), has("skips", 0.2), has("ends"), has("mistaken")
    sizes = {name: int(rng.integers(2, 5)) for name in "xyz"[: rng.integers(1, 3 if whole else 4)]}
    names, actions, count = list(sizes), "abc"[: rng.integers(2, 4)], math.prod(sizes.values())
    moving, last = actions[:2] if ends else actions, names[-1]

    def laws(variables):
        if whole:
            return [random_law(rng.choice(WHOLE_FORMS), "whole", count, None, rng) for _ in variables[:1]]
        forms = [*FORMS, "by period"] if timed else FORMS
        return [random_law(rng.choice(forms), name, sizes[name], rng.choice(names), rng) for name in variables]

    def beliefs():
        return {a: laws(names[:1]) for a in moving if mistaken and rng.random() < 0.5}

    design = {"horizon": PERIODS + int(rng.integers(2)) if finite else "infinite", "periods": PERIODS, "states": sizes}
    design |= {"shocks": "standard", "agent": str(rng.choice(AGENTS)), "actions": {a: {} for a in actions}}
    design["initial"] = rng.dirichlet(np.full(count, 3)).tolist()
    usual, true, believed = [] if whole else laws(names), dict.fromkeys(actions), beliefs()
    for a in moving:
        own = laws([name for name in names if whole or rng.random() < 0.5])
        true[a] = list({law.variable: law for law in usual + own}.values()) + ([EXIT] if dies else [])
        for key, stated in (("transition", own), ("beliefs", believed.get(a))):
            if stated:
                design["actions"][a][key] = _written(stated)
    slope = f"x * sqrt({last} + 1)" + (" - log(period)" if timed else "") + (" + (type == 'high')" if typed else "")
    design["actions"]["b"]["utility"] = {"base": 1, "slope": slope}
    if "c" in actions:
        design["actions"]["c"] |= {"utility": {"base": -1}} | ({"terminating": True} if ends else {})
    if limited:
        design["actions"]["b"]["available"] = f"x > 0 or not {last} == 0"
    if usual:
        design["transition"] = _written(usual)
    if dies:
        design["exit"] = EXIT.written
    design |= ({"first_observed": 2} if late else {}) | ({"first_choice": 2} if skips else {})

    def utility(value, kind, s, t, a):
        if a == "b" and limited and s["x"] == s[last] == 0:
            return -np.inf
        regressor = s["x"] * math.sqrt(s[last] + 1) - timed * math.log(t) + (typed and kind == "high")
        return {"a": 0, "b": value("base") + value("slope") * regressor, "c": -value("base")}[a]

    parameters = {"beta": round(rng.uniform(0.5, 0.8), 2), "beta_tilde": 0.9, "delta": 0.7, "base": 0.8, "slope": -0.4}
    kinds = [Kind("", design["agent"], beliefs=believed)]
    if types:
        agent, own_beliefs = str(rng.choice(AGENTS)), beliefs()
        kinds = [
            Kind("low", agent, ("base",), believed | own_beliefs),
            Kind("high", design["agent"], ("base",), believed),
        ]
        low = {
            "agent": agent,
            "parameters": {"base": -1},
            "beliefs": {a: _written(each) for a, each in own_beliefs.items()},
        }
        shares = ({"share": {"logit": {"1": -0.5, "x": 0.6}}}, {}) if logit else ({"share": 0.4}, {"share": 0.6})
        design["types"] = {"low": low | shares[0], "high": shares[1]}
    reference = Reference(
        sizes=sizes,
        actions=actions,
        horizon=design["horizon"] if finite else None,
        periods=PERIODS,
        kinds=kinds,
        laws=true,
        utility=utility,
        initial=np.array(design["initial"]),
        shock_mean=np.euler_gamma,
        share_terms={"base": lambda s: 1, "x": lambda s: s["x"]} if logit else None,
        first_observed=int(late),
        first_choice=int(late or skips),
    )
    found = Random({"dgp": "custom", "parameters": parameters, "design": design}, reference)
    further = {"curved": _curved, "moving": _moving, "shocked": _shocked, "measured": _measured}
    for feature, add in (further | {"covariate": _covariate, "continued": _continued, "effect": _effect}).items():
        found = add(found, np.random.default_rng([seed, len(feature)])) if chosen.get(feature) else found
    return found


def _curved(case, rng):
    """With utilities that are not linear in their parameters, and with a finite horizon a terminal value."""
    design, linear = case.config["design"], case.reference.utility
    case.config["parameters"] |= {"risk": 1.6, "gain": 0.3}
    design["define"] = {"pay": "exp(gain * x)", "income": "1 + (action == 'b') * pay"}
    design["utility"] = "(income ** (1 - risk) - 1) / (1 - risk)"
    design["actions"]["a"]["utility"] = "-sqrt(x + base ** 2) / max(2, risk + x)"

    def utility(value, kind, s, t, a):
        income, risk = 1 + (a == "b") * math.exp(value("gain") * s["x"]), value("risk")
        own = -math.sqrt(s["x"] + value("base") ** 2) / max(2, risk + s["x"]) if a == "a" else 0
        return linear(value, kind, s, t, a) + own + (income ** (1 - risk) - 1) / (1 - risk)

    reference = replace(case.reference, utility=utility)
    if reference.horizon:
        design["terminal"] = "log(pay + risk) / (2 - delta)"
        reference = replace(
            reference,
            terminal=lambda value, s: math.log(math.exp(value("gain") * s["x"]) + value("risk")) / (2 - value("delta")),
        )
    return Random(case.config, reference)


def _moving(case, rng):
    """With a parameter or the type in a true transition, in exit, in a belief and in what is available. It needs
    `whole=False`."""
    design, reference, size = case.config["design"], case.reference, case.reference.sizes["x"]
    typed, own = len(reference.kinds) > 1 and rng.random() < 0.7, len(reference.kinds) > 1 and rng.random() < 0.5
    more, is_high = (" + (type == 'high')", lambda s: s["type"] == "high") if typed else ("", lambda s: 0)
    case.config["parameters"] |= {"drift": 0.6, "hope": 0.2, "frail": -1.5}
    forms = [
        Law(
            "x",
            size,
            {"weights": f"(next >= x - 1) * exp(-(next - x - drift{more}) ** 2 / 2)"},
            lambda s, t, a, n: (
                (n >= s["x"] - 1) * math.exp(-((n - s["x"] - s["value"]("drift") + is_high(s)) ** 2) / 2)
            ),
        ),
        Law(
            "x",
            size,
            {"logit": {f"next * (1 + x{more})": "drift", "next ** 2": -0.3}},
            lambda s, t, a, n: math.exp(s["value"]("drift") * n * (1 + s["x"] + is_high(s)) - 0.3 * n**2),
        ),
    ]
    rising = replace(forms[rng.integers(2)], informative=True)
    dying = Law(
        "exit",
        2,
        {"logit": {"1": "frail", f"x{more}": 0.3}},
        lambda s, t, a, n: math.exp(n * (s["value"]("frail") + 0.3 * (s["x"] + is_high(s)))),
        informative=True,
    )
    hoped = Law(
        "x",
        size,
        {"weights": "exp(hope * next)"},
        lambda s, t, a, n: math.exp(s["value"]("hope") * n),
        informative=True,
    )
    laws, actions = dict(reference.laws), design["actions"]
    for a, law in (("b", rising), ("a", dying)):
        laws[a] = [each for each in laws[a] if each.variable != law.variable] + [law]
    actions["b"].setdefault("transition", {"each": {}})["each"]["x"], actions["a"]["exit"] = (
        rising.written,
        dying.written,
    )
    actions["a"]["beliefs"] = _written([hoped])
    if typed:
        actions["a"]["available"] = "x != 1 or type == 'low'"
    if "types" in design:
        design["types"]["low"]["beliefs"].pop("a", None)
        design["types"]["low"]["parameters"] |= {"drift": -0.2} if own else {}
    kinds = [
        replace(kind, beliefs=kind.beliefs | {"a": [hoped]}, own=kind.own + ("drift",) * own)
        for kind in reference.kinds
    ]

    def utility(value, kind, s, t, a):
        return (
            -np.inf if (a, s["x"], kind, typed) == ("a", 1, "high", True) else reference.utility(value, kind, s, t, a)
        )

    return Random(case.config, replace(reference, laws=laws, kinds=kinds, utility=utility))


def _shocked(case, rng):
    """With Gumbel shocks of another scale, and up to two normal shocks."""
    design, count, timed = case.config["design"], int(rng.choice([0, 1, 1, 2])), bool(case.reference.horizon)
    case.config["parameters"] |= {"noise": 0.8} | ({"spread": 0.5, "skill": 0.2} if count else {})
    design["shocks"] = {
        "scale": "noise",
        "mean": "standard",
        "normal": {"luck": "spread"} if count else {},
        "draws": 40,
    }
    texts = [design.get("utility", "0")]
    if count:
        age = " - period / 9" if timed else ""
        texts += [
            "(action == 'b') * exp(luck / 2 + skill * x) / 2",
            f"(action != 'b') * sqrt(1 + exp(skill + luck * x / 3{age}))",
        ]
    if count == 2:
        case.config["parameters"] |= {"link": -0.4}
        design["shocks"] |= {"normal": {"luck": "spread", "mood": 0.6}, "correlation": [[1, "link"], ["link", 1]]}
        texts.append("(action == 'a') * (mood - x * mood / 4)")
    design["utility"] = " + ".join(texts)

    def covariance(value):
        if count < 2:
            return np.eye(count) * (value("spread") ** 2 if count else 0)
        both = value("link") * value("spread") * 0.6
        return np.array([[value("spread") ** 2, both], [both, 0.36]])

    def drawn(value, kind, s, t, a, shocks):
        if not count:
            return 0.0
        if a == "b":
            return np.exp(shocks[0] / 2 + value("skill") * s["x"]) / 2
        mood = shocks[1] * (1 - s["x"] / 4) if count == 2 and a == "a" else 0
        return np.sqrt(1 + np.exp(value("skill") + shocks[0] * s["x"] / 3 - timed * t / 9)) + mood

    scaled = replace(case.reference, scale=lambda value: value("noise"), covariance=covariance, drawn=drawn)
    return Random(case.config, scaled)


def _measured(case, rng):
    """With three outcomes: two that are linear in any normal shocks, and one that is not."""
    design = case.config["design"]
    normal = list(design["shocks"].get("normal", ())) if isinstance(design["shocks"], dict) else []
    first, last = normal[:1] + normal[-1:] or ("0", "0")
    case.config["parameters"] |= {"level": 0.4, "error": 0.7}
    design["outcomes"] = {
        "wage": {"mean": f"level + base * x + {first}", "sd": "error", "when": "action == 'b'"},
        "score": {"mean": f"(x + 1) * {last} / 4 - level * {first}", "sd": "0.8 + error * x"},
        "bill": {"mean": f"exp(level * {last} / 2)", "sd": 1.5, "when": "x > 0"},
    }

    def ends(shocks):
        return shocks[[0, -1]] if len(shocks) else np.zeros((2, 1))

    outcomes = (
        lambda v, s, t, a, e: (v("level") + v("base") * s["x"] + ends(e)[0], v("error")) if a == "b" else None,
        lambda v, s, t, a, e: ((s["x"] + 1) * ends(e)[1] / 4 - v("level") * ends(e)[0], 0.8 + v("error") * s["x"]),
        lambda v, s, t, a, e: (np.exp(v("level") * ends(e)[1] / 2), 1.5) if s["x"] else None,
    )
    return Random(case.config, replace(case.reference, outcomes=outcomes))


def _covariate(case, rng):
    """With one in utility, and in some of a transition, exit, a terminal value, an outcome and the types' shares. It
    needs `whole=False`."""
    design, old, count = case.config["design"], case.reference, int(rng.integers(2, 4))
    shares, laws, actions = rng.dirichlet(np.full(count, 5)), dict(old.laws), design["actions"]
    case.config["parameters"] |= {"rich": 0.5}
    design["covariates"] = {"size": {"draw": {"values": [1 + k / 2 for k in range(count)], "shares": shares.tolist()}}}
    design["utility"] = f"{design.get('utility', 0)} + rich * log(size) * (action == 'a') * (1 + x / 3)"

    def size(s):
        return 1 + s["size"] / 2

    def utility(value, kind, s, t, a):
        return old.utility(value, kind, s, t, a) + value("rich") * math.log(size(s)) * (a == "a") * (1 + s["x"] / 3)

    changes = {"utility": utility, "sizes": {"size": count} | old.sizes, "initial": np.kron(shares, old.initial)}
    if rng.random() < 0.6:
        drifting = Law(
            "x",
            old.sizes["x"],
            {"logit": {"next": -0.8, "next * size": 0.5}},
            lambda s, t, a, n: math.exp(n * (0.5 * size(s) - 0.8)),
            regressors=lambda s, t, a, n: (n, n * size(s)),
        )
        actions["a"].setdefault("transition", {"each": {}})["each"]["x"] = drifting.written
        laws["a"] = [law for law in laws["a"] if law.variable != "x"] + [drifting]
    if "exit" not in design and rng.random() < 0.5:
        dying = Law(
            "exit",
            2,
            {"logit": {"1": -0.5, "size": -0.7}},
            lambda s, t, a, n: math.exp(n * (-0.5 - 0.7 * size(s))),
            regressors=lambda s, t, a, n: (n, n * size(s)),
        )
        actions["b"]["exit"], laws["b"] = dying.written, [*laws["b"], dying]
    if old.horizon and rng.random() < 0.5:
        design["terminal"] = f"{design.get('terminal', 0)} + rich * size * x"
        changes["terminal"] = lambda value, s: old.terminal(value, s) + value("rich") * size(s) * s["x"]
    if old.outcomes:
        design["outcomes"]["rent"] = {"mean": "level * size", "sd": 1}
        changes["outcomes"] = (*old.outcomes, lambda v, s, t, a, e: (v("level") * size(s), 1.0))
    if old.share_terms:
        design["types"]["low"]["share"]["logit"]["size"] = -0.3
        changes["share_terms"] = old.share_terms | {"size": size}
    staying = Law("size", count, None, lambda s, t, a, n: n == s["size"])
    return Random(case.config, replace(old, laws={a: own and [*own, staying] for a, own in laws.items()}, **changes))


def _continued(case, rng):
    """With a stream of benefits after the action c, if that terminates."""
    old, ending = case.reference, case.config["design"]["actions"].get("c", {})
    if not ending.get("terminating"):
        return case
    timed, is_annuity = bool(old.horizon) and rng.random() < 0.5, rng.random() < 0.5
    case.config["parameters"] |= {"pension": 0.3}
    ending["continuation"] = f"pension * (1 + x{' - period / 4' * timed}){' / (1 - delta)' * is_annuity}"

    def continuation(value, s, t, a):
        return (a == "c") * value("pension") * (1 + s["x"] - timed * t / 4) / (1 - is_annuity * value("delta"))

    return Random(case.config, replace(old, continuation=continuation))


def _effect(case, rng):
    """With a random coefficient. It needs `types=False`."""
    design, old, count = case.config["design"], case.reference, 4
    case.config["parameters"] |= {"variety": 0.7}
    design["random_effects"] = {"normal": {"taste": "variety"}, "draws": count}
    design["utility"] = f"{design.get('utility', 0)} + taste * (action == 'b') * (1 - x / 4)"
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    kinds = [replace(old.kinds[0], weight=w, normal=z) for z, w in zip(points, weights / weights.sum(), strict=True)]

    def utility(value, kind, s, t, a):
        taste = value("variety") * value("standard normal")
        return old.utility(value, kind, s, t, a) + taste * (a == "b") * (1 - s["x"] / 4)

    return Random(case.config, replace(old, kinds=kinds, utility=utility))


def people_of(panel, weights=None):
    """hdmc's panel, as the reference takes it. `weights` has one for each individual."""
    left, kind = (panel.extra.get(name, np.zeros(len(panel))).astype(int).tolist() for name in ("exit", "type"))
    people = [Person([], 1.0 if weights is None else weights[i]) for i in range(panel.individuals)]
    for k, i in enumerate(panel.id.tolist()):
        people[i].rows.append((int(panel.period[k]), int(panel.state[k]), int(panel.action[k]), left[k]))
        people[i].kind = kind[k]
        people[i].outcomes.append([column[k] for name, column in panel.extra.items() if name.startswith("outcome ")])
    return people
