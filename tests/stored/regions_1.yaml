format: 1
report: {title: Every key, client: A client, author: An author, logo: mask.png}
severity:
  name: Our own
  classes:
    - {name: Bad, action: Mend it, between_parts: 5, over_ambient: 30}
every_shot: {ambient: 20, palette: rainbow}
shots:
  b.npy:
    emissivity: 0.95
    reflected: 18
    distance: 2
    humidity: 40
    field_of_view: 24
    emissivity_std: 0.02
    reflected_std: 3
    limit: 60
    hottest: 1
    remark: A remark
    colour_range: [15, 70]
    regions:
      - {name: a, spot: [30, 40], emissivity: 0.9, reflected: 25, remark: Its own}
      - {name: b, box: [80, 30, 24, 28]}
      - {name: c, ellipse: [60, 70, 5, 3.5]}
      - {name: d, polygon: [5, 5, 20, 5, 10, 20]}
      - {name: e, line: [10, 44, 110, 44]}
      - {name: f, target: [100, 80, 20mm]}
      - {name: g, mask: mask.png}
    differences: [[hot1, b]]
