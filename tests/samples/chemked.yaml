# Invented conditions and delays, for the reader's tests.
file-version: 0
chemked-version: 0.4.1
experiment-type: ignition delay
apparatus:
  kind: shock tube
common-properties:
  pressure-rise: &rise
    - 0.02 1/ms
  composition: &mixture
    kind: mole percent
    species:
      - species-name: hydrogen
        amount: [2.0]
      - species-name: O2
        amount:
          - 1.0
          - uncertainty-type: relative
            uncertainty: 0.01
      - species-name: Ar
        amount: [97.0]
datapoints:
  - temperature:
      - 1300.5 kelvin
      - uncertainty-type: absolute
        uncertainty: 10 kelvin
    ignition-delay: [200 us]
    pressure: [2 atm]
    composition: *mixture
    pressure-rise: *rise
    ignition-type: {target: OH*, type: d/dt max extrapolated}
  - temperature: 1150 K
    ignition-delay: 0.3 milliseconds
    pressure: 1.5 MPa
    composition:
      - {species-name: H2, mass-fraction: 0.001}
      - {species-name: O2, mass-fraction: 0.009}
      - {species-name: Ar, mass-fraction: 0.99}
    ignition-type: {target: pressure, type: d/dt max}
