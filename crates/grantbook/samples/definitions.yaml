features:
  - {id: api-calls, name: API calls, kind: metered, unit: calls}
  - {id: sso, name: Single sign-on, kind: switch}
  - {id: support, name: Support level, kind: value}
  - {id: music, name: Music downloads, kind: metered, unit: songs}
  - {id: sms, name: Text messages, kind: metered, unit: messages}

products:
  - id: starter
    name: Starter
    items:
      - {feature: api-calls, quantity: 1000}
      - {feature: support, value: community}

  - id: business
    name: Business
    items:
      - feature: api-calls
        quantity: 50000
        reset: {unit: month}
      - {feature: sso}
      - {feature: support, value: priority, priority: 10}
      - {feature: sms, unlimited: true}

  - id: music-promotion
    name: Five songs
    items:
      - feature: music
        quantity: 5
        description: {en: Five free songs for a month, de: Fünf Lieder gratis für einen Monat}
        timeframe: {unit: month, begins_from: 1, duration: 1}
        conditions: {path: /downloads/music, geo: [Germany/Bayern]}
