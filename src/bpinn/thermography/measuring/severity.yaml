# Each class begins above its limits, in kelvin. They go from the mildest to the worst.
# The published table has whole degrees, so a rise between two of its rows goes to the worse one.
name: ANSI/NETA MTS, Table 100.18, for electrical equipment
classes:
  - {name: Possible deficiency, action: Look into it, between_parts: 1, over_ambient: 1}
  - {name: Probable deficiency, action: Repair when there is time, between_parts: 3, over_ambient: 10}
  - {name: Monitor, action: Watch it until it can be repaired, over_ambient: 20}
  - {name: Major discrepancy, action: Repair at once, between_parts: 15, over_ambient: 40}
