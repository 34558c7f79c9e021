# What the demo's tenants have done: a file for `grantbook batch`, after definitions.yaml and access-rules.yaml.

items:
  - {tenant: globex, put_tenant: {name: Globex, time_zone: Europe/Berlin}}
  - {tenant: globex, order: {id: po-1001, external_id: ERP-77, items: [{product: business}, {product: music-promotion}]}}
  - {tenant: globex, consume: {feature: api-calls, quantity: 12500}}
  - {tenant: globex, consume: {feature: sms, quantity: 340}}
  - {tenant: globex, consume: {feature: music, quantity: 2, context: {path: /downloads/music/jazz, geo: Germany/Bayern/Munich}}}
  - {tenant: initech, put_tenant: {name: Initech}}
  - {tenant: initech, grant: {feature: api-calls, quantity: 500, enforce: false}}
  - {tenant: initech, consume: {feature: api-calls, quantity: 620}}

  # SAP: rights that came with a purchase. The pass lasts three days, and the magazine starts after a month.
  - {tenant: lumen-lounges, put_tenant: {name: Lumen Lounges, time_zone: Europe/Vienna}}
  - {tenant: lumen-lounges, order: {id: web-58213, properties: {channel: web shop}, items: [{product: home-cinema}]}}
  - {tenant: lumen-lounges, order: {id: web-58377, items: [{product: weekend-pass}]}}
  - {tenant: lumen-lounges, consume: {feature: films, quantity: 11, context: {path: /films/comedy/classics}}}
  - {tenant: lumen-lounges, consume: {feature: films, quantity: 7, context: {path: /films/comedy/new}}}
  - {tenant: lumen-lounges, consume: {feature: films, quantity: 1, context: {string: WELCOME3}}}

  # 10Duke: an entitlement for each department, with floating, named and device seats. One floating seat is free.
  - {tenant: forge-works, put_tenant: {name: Forge Works, time_zone: Europe/Helsinki}}
  - {tenant: forge-works, put_entitlement: {id: design, groups: [designers]}}
  - {tenant: forge-works, put_entitlement: {id: analysis, groups: [analysts]}}
  - {tenant: forge-works, put_entitlement: {id: factory, groups: [machines]}}
  - {tenant: forge-works, put_subject: {id: design-lead, name: Design lead, groups: [designers, analysts]}}
  - {tenant: forge-works, put_subject: {id: product-designer, name: Product designer, groups: [designers]}}
  - {tenant: forge-works, put_subject: {id: tool-designer, name: Tool designer, groups: [designers]}}
  - {tenant: forge-works, put_subject: {id: field-engineer, name: Field engineer, groups: [designers]}}
  - {tenant: forge-works, put_subject: {id: stress-analyst, name: Stress analyst, groups: [analysts]}}
  - {tenant: forge-works, put_subject: {id: mill-1, kind: device, name: Milling machine, groups: [machines]}}
  - {tenant: forge-works, put_subject: {id: lathe-1, kind: device, name: Lathe, groups: [machines]}}
  - tenant: forge-works
    order:
      id: po-2040
      external_id: CRM-5512
      entitlement: design
      items: [{product: design-suite, external_id: CRM-5512-1}, {product: render-pack, quantity: 3}]
  - {tenant: forge-works, order: {id: po-2041, entitlement: factory, items: [{product: workshop, quantity: 3}]}}
  - tenant: forge-works
    grant:
      id: simulation-seats
      feature: simulation
      quantity: 3
      entitlement: analysis
      seats: {model: named, lease_seconds: 28800}
  - {tenant: forge-works, reserve: {license: simulation-seats, subject: stress-analyst}}
  - {tenant: forge-works, reserve: {license: simulation-seats, subject: design-lead}}
  - {tenant: forge-works, lease: {feature: simulation, subject: stress-analyst, hardware_id: WS-0207}}
  - {tenant: forge-works, lease: {feature: modeller, subject: design-lead, hardware_id: WS-0101}}
  - {tenant: forge-works, lease: {feature: modeller, subject: product-designer, hardware_id: WS-0114}}
  - {tenant: forge-works, lease: {feature: modeller, subject: tool-designer, hardware_id: WS-0120}}
  - {tenant: forge-works, lease: {feature: modeller, subject: field-engineer, hardware_id: LT-0033, offline: true}}
  - {tenant: forge-works, lease: {feature: machine-control, subject: mill-1}}
  - {tenant: forge-works, lease: {feature: machine-control, subject: lathe-1}}
  - {tenant: forge-works, lease: {feature: rendering, subject: product-designer}}
  - {tenant: forge-works, consume: {feature: storage, quantity: 212.75, subject: design-lead}}
  - {tenant: forge-works, hold: {feature: storage, quantity: 20, subject: tool-designer, ttl_seconds: 86400}}
  - {tenant: forge-works, request_service: {agreement: engineering-support}}

  # VOSS: tenants at nodes, whose subjects pin a profile or follow the nearest default.
  - {tenant: harbor-hotels, put_tenant: {name: Harbor Hotels, time_zone: Europe/Oslo, node: harbor-hotels}}
  - tenant: harbor-hotels
    put_subject:
      id: reception
      name: Reception desk
      node: harbor-oslo
      services: [voice, voicemail]
      devices: [{id: front-desk, type: cisco-8841}]
  - tenant: harbor-hotels
    put_subject:
      id: manager
      name: General manager
      node: harbor-oslo
      profile: executive
      services: [voice, voicemail, presence, conferencing]
      devices:
        - {id: office-phone, type: cisco-8865}
        - {id: laptop, type: cisco-webex-app}
        - {id: mobile, type: cisco-jabber-iphone}
  - tenant: harbor-hotels
    put_subject:
      id: lobby
      name: Lobby phone
      node: harbor-bergen
      profile: basic
      services: [voice]
      devices: [{id: lobby-adapter, type: cisco-ata-191}]
  - tenant: harbor-hotels
    put_subject:
      id: events
      name: Events coordinator
      node: harbor-bergen
      source: quick_add
      services: [voice, presence]
      devices: [{id: events-phone, type: cisco-7841}, {id: events-laptop, type: cisco-webex-app}]
  - {tenant: alder-insurance, put_tenant: {name: Alder Insurance, time_zone: Europe/London, node: alder-insurance}}
  - tenant: alder-insurance
    put_subject:
      id: support-lead
      name: Support lead
      node: alder-leeds
      services: [voice, voicemail, presence]
      devices: [{id: lead-phone, type: cisco-8841}, {id: lead-laptop, type: cisco-jabber-desktop}]
  - tenant: alder-insurance
    put_subject:
      id: claims-agent
      name: Claims agent
      node: alder-leeds
      source: ldap_sync
      sync_source: alder-directory
      services: [voice, contact_center]
      devices: [{id: claims-laptop, type: cisco-jabber-desktop}]
  - {tenant: cedar-clinics, put_tenant: {name: Cedar Clinics, time_zone: America/Denver, node: cedar-clinics}}
  - tenant: cedar-clinics
    put_subject:
      id: appointments
      name: Appointments desk
      node: cedar-denver
      services: [voice]
      devices: [{id: appointments-phone, type: cisco-7821}]
  - tenant: cedar-clinics
    put_subject:
      id: duty-doctor
      name: Duty doctor
      node: cedar-denver
      source: ucm_sync
      sync_source: cedar-ucm
      services: [voice, single_number_reach]
      devices: [{id: duty-mobile, type: cisco-jabber-iphone}]

  # Oracle: the calling plan brings an agreement. Harbor has earned its discount, Alder has also claimed it, and
  # Cedar is two top-ups short.
  - {tenant: harbor-hotels, order: {id: po-3100, items: [{product: calling-plan, quantity: 2}]}}
  - {tenant: harbor-hotels, order: {id: po-3101, items: [{product: sms-pack}]}}
  - {tenant: harbor-hotels, order: {id: po-3102, items: [{product: sms-pack}]}}
  - {tenant: harbor-hotels, order: {id: po-3103, items: [{product: sms-pack}]}}
  - {tenant: harbor-hotels, consume: {feature: call-minutes, quantity: 2210, subject: reception}}
  - {tenant: harbor-hotels, consume: {feature: call-minutes, quantity: 1630, subject: events}}
  - {tenant: harbor-hotels, consume: {feature: sms, quantity: 21400}}
  - {tenant: alder-insurance, order: {id: po-4200, items: [{product: calling-plan, quantity: 10}, {product: starter}]}}
  - {tenant: alder-insurance, order: {id: po-4201, items: [{product: sms-pack}]}}
  - {tenant: alder-insurance, order: {id: po-4202, items: [{product: sms-pack}]}}
  - {tenant: alder-insurance, order: {id: po-4203, items: [{product: sms-pack}]}}
  - {tenant: alder-insurance, claim: {agreement: top-up-discount, benefit: ten-percent}}
  - {tenant: alder-insurance, consume: {feature: call-minutes, quantity: 8120, subject: claims-agent}}
  - {tenant: alder-insurance, consume: {feature: api-calls, quantity: 910}}
  - {tenant: cedar-clinics, order: {id: po-5300, items: [{product: calling-plan}]}}
  - {tenant: cedar-clinics, order: {id: po-5301, items: [{product: sms-pack}]}}
  - {tenant: cedar-clinics, consume: {feature: call-minutes, quantity: 415, subject: appointments}}
  - {tenant: cedar-clinics, consume: {feature: sms, quantity: 10000}}

  # Cisco: whole lists from an upstream system. Sentinel's second list replaces its first.
  - {tenant: sentinel-bank, put_tenant: {name: Sentinel Bank, time_zone: America/New_York}}
  - tenant: sentinel-bank
    provision:
      version: 1
      entitlements:
        - {name: tier, value: advantage, quantity: {value: 800, unit: users}, enforce_quantity: true}
  - tenant: sentinel-bank
    provision:
      version: 2
      entitlements:
        - {name: tier, value: premier, quantity: {value: 1000, unit: users}, enforce_quantity: true}
        - {name: extra_ingest, quantity: {value: 2, unit: GB}}
        - {name: extra_data_retention, quantity: {value: 180, unit: days}}
  - tenant: alder-insurance
    provision:
      version: 1
      entitlements:
        - {name: tier, value: advantage, quantity: {value: 320, unit: users}, enforce_quantity: false}
  - tenant: cedar-clinics
    provision:
      version: 1
      entitlements:
        - {name: tier, value: essentials, quantity: {value: 60, unit: users}, enforce_quantity: true}
        - {name: extra_data_retention, quantity: {value: 365, unit: days}}

  # An AI assistant. Quill has a plan, a top-up and a gift, and caps what each member spends in a month.
  - {tenant: quill-labs, put_tenant: {name: Quill Labs, time_zone: Europe/Dublin}}
  - {tenant: quill-labs, put_subject: {id: researcher, name: Researcher}}
  - {tenant: quill-labs, put_subject: {id: writer, name: Technical writer}}
  - {tenant: quill-labs, order: {id: po-6100, items: [{product: assistant-team}]}}
  - {tenant: quill-labs, order: {id: po-6101, items: [{product: credit-pack}]}}
  - {tenant: quill-labs, grant: {feature: credits, quantity: 250, reference: ticket-812, note: For an outage}}
  - tenant: quill-labs
    put_budget:
      id: per-member
      feature: credits
      per: subject
      quantity: 2500
      overrides: {researcher: 4000}
      reset: {unit: month}
  - {tenant: quill-labs, put_allocation: {feature: projects, key: handbook, subject: writer}}
  - {tenant: quill-labs, put_allocation: {feature: projects, key: website, subject: writer}}
  - {tenant: quill-labs, put_allocation: {feature: projects, key: market-study, subject: researcher}}
  - {tenant: quill-labs, consume: {feature: images, quantity: 32, subject: writer}}
  - {tenant: quill-labs, consume: {feature: tokens, quantity: 900000, subject: researcher, dimensions: {model: large}}}
  - {tenant: quill-labs, consume: {feature: tokens, quantity: 300000, subject: writer, dimensions: {model: large}}}
  - {tenant: quill-labs, consume: {feature: tokens, quantity: 4000000, subject: writer, dimensions: {model: small}}}
  - tenant: quill-labs
    spend:
      subject: writer
      reference: chat-4387
      lines: [{feature: tokens, quantity: 12000, dimensions: {model: large}}, {feature: images, quantity: 2}]
  - tenant: quill-labs
    hold: {feature: tokens, quantity: 8000, subject: researcher, dimensions: {model: large}, ttl_seconds: 86400}

  # Inkwell's trial pays for 10 images, and a job that had already run made 14. The other 4 are shortfall.
  - {tenant: inkwell-studio, put_tenant: {name: Inkwell Studio}}
  - {tenant: inkwell-studio, grant: {id: trial, feature: credits, quantity: 50}}
  - {tenant: inkwell-studio, consume: {feature: images, quantity: 14, reference: job-77, on_shortfall: record}}
