"""The site of site_day.yaml, and what happens there that no plan foresaw. All of it is made up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mc_game_ros import AgentInfo

DAY = 24  # hours
TRANSFORMER = 60.0  # kW
SURPRISE = {"load": 0.08, "pv": 0.2}  # the relative error of a forecast, as a standard deviation


class Site:
    def __init__(self, agents: Mapping[str, AgentInfo]) -> None:
        self.firms = {name: device.cluster for name, device in agents.items()}
        self.devices = {name: dict(device.params) for name, device in agents.items()}
        self.needs = {name: p["need"] for name, p in self._all("van")}  # of each trip
        public = next(iter(self.devices.values()))
        self.tariff, self.lowered = public["tariff"], public["lowered"]
        draw = np.random.default_rng(0).normal
        self.measured = {
            name: p["forecast"] * draw(1, error, DAY).clip(0)
            for kind, error in SURPRISE.items()
            for name, p in self._all(kind)
        }
        self.hour = 0
        self.energy_bill = self.undelivered = 0.0

    def request(self) -> dict[str, Any]:
        """The present hour is measured, and the later ones are forecast."""
        news: dict[str, dict[str, Any]] = {}
        for name, p in self.devices.items():
            news[name] = {k: p[k] for k in ("arrive", "leave", "need", "stored", "peak") if k in p}
            if name in self.measured:
                later = np.roll(p["forecast"], -self.hour)[1:]
                news[name]["forecast"] = np.r_[self.measured[name][self.hour % DAY], later]
        return {
            "public": {"tariff": np.roll(self.tariff, -self.hour)},
            "shared": {"total": {"upper": [*self._limits().tolist(), None]}},
            "agents": {name: {"params": params} for name, params in news.items()},
        }

    def act(self, own: Mapping[str, Any], is_planned: bool) -> dict[str, Any]:
        """Devices follow `own` even if that is of an older plan, as it is within the limit."""
        energy = {
            "in the battery": sum(p["stored"] for _, p in self._all("battery")),
            "due to parked vans": sum(p["need"] for _, p in self._all("van") if p["arrive"] <= 0),
        }
        loads: dict[str, float] = dict.fromkeys(self.firms.values(), 0.0)
        for name, firm in self.firms.items():
            loads[firm] += self._run(name, own[name])
        for name, p in self._all("meter"):
            p["peak"] = max(p["peak"], loads[self.firms[name]])
        total, tariff = sum(loads.values()), self.tariff[self.hour % DAY]
        self.energy_bill += tariff * total
        readings = {
            "Hours after noon": self.hour,
            "Load (kW)": {**loads, "total": total, "limit": self._limits()[0]},
            "Tariff (€/kWh)": {"tariff": tariff},
            "Energy (kWh)": energy,
        }
        self.hour += 1
        return readings

    def summary(self) -> str:
        peaks = sum(p["peak_charge"] * p["peak"] for _, p in self._all("meter"))
        return (
            f"In {self.hour} hours, the firms paid {self.energy_bill:.2f} euros for "
            f"energy and {peaks:.2f} for their peaks. The vans lacked {self.undelivered:.1f} kWh."
        )

    def _all(self, kind: str) -> list[tuple[str, dict[str, Any]]]:
        return [(name, p) for name, p in self.devices.items() if p["kind"] == kind]

    def _limits(self) -> np.ndarray:
        hours = self.hour + np.arange(DAY)
        is_lowered = (hours[0] >= self.lowered["from"]) & (hours < self.lowered["until"])
        return np.where(is_lowered, self.lowered["to"], TRANSFORMER)

    def _run(self, name: str, own: np.ndarray | None) -> float:
        """One hour of a device. Returns the power that it draws. With no `own`, it stops."""
        p, u = self.devices[name], np.zeros(2 * DAY) if own is None else own
        if p["kind"] == "load":
            return self.measured[name][self.hour % DAY]
        if p["kind"] == "pv":
            return -min(u[0], self.measured[name][self.hour % DAY])
        if p["kind"] == "battery":
            return self._store(p, u[0] - u[DAY])
        return self._charge(name, u[0]) if p["kind"] == "van" else 0.0

    def _store(self, battery: dict[str, Any], power: float) -> float:
        gain = battery["efficiency"] if power > 0 else 1 / battery["efficiency"]
        before = battery["stored"]
        battery["stored"] = float(np.clip(before + gain * power, 0, battery["capacity"]))
        return (battery["stored"] - before) / gain

    def _charge(self, name: str, power: float) -> float:
        van = self.devices[name]
        power = float(np.clip(power, 0, van["need"])) if van["arrive"] <= 0 else 0.0
        van["need"] -= power
        van["arrive"] -= 1
        van["leave"] -= 1
        if van["leave"] <= 0:  # it makes the same trip every day
            self.undelivered += van["need"]
            van.update(arrive=van["arrive"] + DAY, leave=van["leave"] + DAY, need=self.needs[name])
        return power
