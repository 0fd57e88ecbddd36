# Three firms share a transformer. Every hour, from noon to noon, they plan the next 24 hours.
# Power is in kW, energy in kWh, money in euros and time in hours from now; the figures are made up.
version: 1
name: site_day
game:
  type: site_day.py
  files: [site_day_plant.py]
  params:
    tariff: !file {path: site_day.csv, column: tariff}
    peak_charge: 0.25          # for each kW of a firm's highest load
    wear: 0.002                # a device that runs at p kW for an hour pays wear * p^2 / 2
    penalty: 3                 # for each kWh that a van leaves without
    lowered: {to: 40, from: 13, until: 16}  # by the grid; no plan knows of it before it begins
clusters:
  parcels:
    block: sum
    dim: 25                    # the firm's load in each hour, and its peak
    now: [0]
    agents:
      parcels1: {kind: van, power: 22, arrive: 4, leave: 18, need: 70}
      parcels2: {kind: van, power: 11, arrive: 5, leave: 18, need: 55}
      parcels3: {kind: van, power: 11, arrive: 7, leave: 19, need: 60}
      parcels_meter: {kind: meter, peak: 20}
    constraints: &under_peak {function: {name: over_peak, jacobian: over_peak_slope}}
  bakery:
    block: sum
    dim: 25
    now: [0]
    agents:
      bakery1: {kind: van, power: 11, arrive: 2, leave: 16, need: 45}
      bakery2: {kind: van, power: 11, arrive: 3, leave: 17, need: 50}
      bakery_meter: {kind: meter, peak: 10}
    constraints: *under_peak
  office:
    block: sum
    dim: 25
    now: [0]
    agents:
      building: {kind: load, forecast: !file {path: site_day.csv, column: building}}
      pv: {kind: pv, forecast: !file {path: site_day.csv, column: sun}}
      battery: {kind: battery, power: 25, capacity: 80, efficiency: 0.95, stored: 40}
      office_meter: {kind: meter, peak: 15}
    constraints: *under_peak
links: leader
shared_constraints:
  total:                       # the transformer in each hour; the sum of the peaks is free
    upper: [60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60,
            60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60, null]
algorithm: {mode: async, continuous: true, rate: 20, tolerance: 1.0e-5, plan_wait: 10}
plant: {name: Site, steps: 24, period: 0.5, wait: 120}
