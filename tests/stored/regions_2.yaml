format: 2
report: {title: A flat, scope: One room, conclusions: Insulate the corner}
every_shot: {survey: building, indoor: 20, outdoor: 0, indoor_humidity: 60, frsi_limit: 0.72, rate_on: restored}
shots:
  a.npy:
    asset: 12
    location: Bedroom
    load: Heating on
    conditions: Overcast
    photo: photo.png
    coldest: 1
    below: 14
    regions: [{name: wall, box: [2, 40, 20, 20]}]
    findings:
      wall: {dismissed: true, cause: For reference}
      cold1: {severity: Thermal bridge, cause: A concrete lintel, action: Insulate it}
