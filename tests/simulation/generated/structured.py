"""Mixes of dimensions, flows between elements, varying chains, running totals, noise and draws.

Every rate is linear in one count, so the means of individuals and of noisy states obey the same equations as
the model without chance. The reference lists each single move in a matrix, and takes its exponential.
"""

import itertools
from random import Random

import numpy as np
from scipy.linalg import expm

SIZES, END, LAG, SPRAY_DAY = {"patch": 3, "age": 3, "sex": 2}, 6, 2, 3
EQUATIONS, RANDOM_METHODS = ("adaptive", "stiff", "rk4"), ("gillespie", "tau_leap", "euler_maruyama")


class StructuredMix:
    def __init__(self, seed):
        self.random = random = Random(f"structured {seed}")
        self.method = (*EQUATIONS, *RANDOM_METHODS)[seed % 6]
        self.warmth = [round(random.uniform(0, 1.5), 2) * (random.random() > 0.2) for _ in range(END + 1)]
        self.dims = {"n": random.sample(list(SIZES), random.randint(1, 3))}
        self.dims["m"] = self._some_dims()
        self.dims["egg"] = self.dims["hatched"] = self._some_dims()
        self.dims["settling_total"] = self.dims["n"]
        self.k, self.parameters, self.flows = random.randint(1, 4), {}, {}
        #: Each: the count that sets its rate, the rate for one, whether warmth scales it, its changes.
        self.moves = []
        self._add_flows()
        self._add_chain()

    def _some_dims(self):
        return self.random.sample(self.dims["n"], self.random.randint(0, len(self.dims["n"])))

    def _elements(self, dims):
        return [
            dict(zip(dims, each, strict=True)) for each in itertools.product(*(range(SIZES[d]) for d in dims))
        ]

    def key(self, name, element, stage=0):
        return name, tuple(element[each] for each in self.dims[name]), stage

    def _array(self, dims, low, high):
        """A new parameter's name, and its value for an element."""
        name = f"p{len(self.parameters)}"
        values = np.reshape(
            [self.random.uniform(low, high) for _ in self._elements(dims)], [SIZES[d] for d in dims]
        )
        self.parameters[name] = {"dims": dims, "default": values.tolist()}
        return name, lambda element: values[tuple(element[each] for each in dims)]

    def _flow(self, name, source, outcomes, **keys):
        """`outcomes(element)` gives each outcome's share, and what it changes."""
        factor, value = self._array(self._some_dims(), 0.02, 0.3)
        warm = self.random.random() < 0.4
        self.flows[name] = {"rate": f"{factor} * {source}{' * warmth' * warm}", **keys}
        for element in self._elements(self.dims["n"]):
            for share, changed in outcomes(element):
                self.moves.append((self.key(source, element), share * value(element), warm, changed))

    def _add_flows(self):
        key, along, across = self.key, *(self.random.choice(self.dims["n"]) for _ in range(2))
        shares = np.array(
            [[self.random.choice([0, 0.1, 0.3]) for _ in range(SIZES[across])] for _ in range(SIZES[across])]
        )
        self.parameters["K"] = {"dims": [across, across], "default": shares.tolist()}

        def flying(at):
            column, leaving = shares[:, at[across]], (key("n", at), -1)
            arrivals = [
                (share, [leaving, (key("n", at | {across: to}), 1)]) for to, share in enumerate(column)
            ]
            return [*arrivals, (1 - column.sum(), [leaving])]

        def ageing(at):
            stays = at[along] + 1 < SIZES[along]
            return [(1, [(key("n", at), -1), *[(key("n", at | {along: at[along] + 1}), 1)] * stays])]

        def moving(**amounts):
            return lambda at: [(1, [(key(name, at), amount) for name, amount in amounts.items()])]

        self._flow("flying", "n", flying, **{"from": "n", "to": "n", "across": "K"})
        self._flow("ageing", "n", ageing, **{"from": "n", "to": "n", "along": along})
        self._flow("settling", "n", moving(n=-1, m=1, settling_total=1), **{"from": "n", "to": "m"})
        self._flow("breeding", "m", moving(m=-1, n=2), changes={"m": -1, "n": 2})
        self._flow("laying", "n", moving(n=-1, egg=1), **{"from": "n", "to": "egg"})

    def _add_chain(self):
        work, value = self._array(self.dims["egg"], 2, 6)
        warm, last = self.random.random() < 0.6, self.k - 1
        delay = f"{work} / warmth" if warm else work
        self.chain = {
            "dims": self.dims["egg"],
            "k": self.k,
            "delay": delay,
            "attrition": "0.1 * warmth",
            "cohort": 9,
        }
        self.flows["hatching"] = {"to": "hatched", "rate": "0.7 * egg_outflow"}
        for element, stage in itertools.product(self._elements(self.dims["egg"]), range(self.k)):
            own = self.key("egg", element, stage)
            onward = (
                (self.key("hatched", element), 0.7)
                if stage == last
                else (self.key("egg", element, stage + 1), 1)
            )
            self.moves += [
                (own, self.k / value(element), warm, [(own, -1), onward]),
                (own, 0.1, True, [(own, -1)]),
            ]

    def study(self):
        states = {name: {"dims": self.dims[name], "initial": 20} for name in ("n", "m", "hatched")}
        states["n"] |= {"noise": "0.1 * n"} if self.method == "euler_maruyama" else {}
        model = {
            "dimensions": SIZES,
            "parameters": self.parameters,
            "inputs": {"warmth": {}},
            "states": states,
            "chains": {"egg": self.chain},
            "flows": self.flows,
            "terms": {"lately": f"settling_total - settling_total(t - {LAG})"},
        }
        individuals, random = self.method in RANDOM_METHODS[:2], self.method in RANDOM_METHODS
        step = {"step": 0.004} if self.method in ("rk4", *RANDOM_METHODS[1:]) else {}
        return {
            "model": model,
            "inputs": {
                "warmth": {"times": list(range(END + 1)), "values": self.warmth, "interpolate": "step"}
            },
            "pulses": {
                "spray": {
                    "to": "n",
                    "time": SPRAY_DAY,
                    "size": "-binomial(n, 0.4)" if individuals else "-0.4 * n",
                }
            },
            "solver": {"method": self.method, **step},
            "time": {"end": END, "save_every": 1},
            "output": {"trajectories": ["n", "m", "hatched", "egg", "lately"]},
            **({"members": 400, "seed": 1} if random else {}),
        }

    def reference(self):
        """Each quantity's means, by element and day."""
        stages = {name: range(self.k if name == "egg" else 1) for name in self.dims}
        keys = [
            self.key(name, at, s)
            for name, dims in self.dims.items()
            for at in self._elements(dims)
            for s in stages[name]
        ]
        place, matrices = {key: index for index, key in enumerate(keys)}, np.zeros((2, len(keys), len(keys)))
        for source, rate, warm, changes in self.moves:
            for changed, amount in changes:
                matrices[int(warm), place[changed], place[source]] += amount * rate
        first = {"egg": 9, "settling_total": 0}
        days = [np.array([first.get(name, 20) * (stage == 0) for name, _, stage in keys], float)]
        names = np.array([key[0] for key in keys])
        for day in range(1, END + 1):
            days.append(expm(matrices[0] + self.warmth[day - 1] * matrices[1]) @ days[-1])
            days[-1][names == "n"] *= 0.6 if day == SPRAY_DAY else 1
        means = {
            name: np.transpose(days)[names == name].reshape(*(SIZES[d] for d in dims), -1, END + 1).sum(-2)
            for name, dims in self.dims.items()
        }
        total = means.pop("settling_total")
        return means | {"lately": total - total[..., np.maximum(np.arange(END + 1) - LAG, 0)]}
