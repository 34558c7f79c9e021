items:
  - {tenant: globex, put_tenant: {name: Globex, time_zone: Europe/Berlin}}
  - {tenant: globex, order: {id: po-1001, external_id: ERP-77, items: [{product: business}, {product: music-promotion}]}}
  - {tenant: globex, consume: {feature: api-calls, quantity: 12500}}
  - {tenant: globex, consume: {feature: sms, quantity: 340}}
  - {tenant: globex, consume: {feature: music, quantity: 2, context: {path: /downloads/music/jazz, geo: Germany/Bayern/Munich}}}
  - {tenant: initech, put_tenant: {name: Initech}}
  - {tenant: initech, grant: {feature: api-calls, quantity: 500, enforce: false}}
  - {tenant: initech, consume: {feature: api-calls, quantity: 620}}
