# What the demo sells, and to whom: a file for `grantbook apply`.

features:
  - {id: api-calls, name: API calls, kind: metered, unit: calls}
  - {id: sso, name: Single sign-on, kind: switch}
  - {id: support, name: Support level, kind: value}
  - {id: music, name: Music downloads, kind: metered, unit: songs}
  - {id: sms, name: Text messages, kind: metered, unit: messages}
  - {id: films, name: Film rentals, kind: metered, unit: films}
  - {id: magazine, name: Digital magazine, kind: switch}
  - {id: live-sport, name: Live sport, kind: switch}
  - {id: modeller, name: 3D modeller, kind: seats, unit: seats}
  - {id: simulation, name: Stress simulation, kind: seats, unit: seats}
  - {id: machine-control, name: Machine control, kind: seats, unit: machines}
  - {id: rendering, name: Cloud rendering, kind: time}
  - {id: storage, name: Storage, kind: metered, unit: GB, decimals: 2}
  - {id: call-minutes, name: Outbound calls, kind: metered, unit: minutes}
  # An AI assistant: a wallet of credits pays for tokens, by model, and for images.
  - {id: credits, name: AI credits, kind: metered, unit: credits, decimals: 2}
  - id: tokens
    name: Tokens
    kind: metered
    unit: tokens
    dimensions: [model]
    paid_with:
      feature: credits
      rates:
        - {cost: 1, per: 1000}
        - {cost: 0.2, per: 1000, when: {model: small}}
        - {cost: 3, per: 1000, when: {model: large}}
  - {id: images, name: Generated images, kind: metered, unit: images, paid_with: {feature: credits, rates: [{cost: 5}]}}
  - {id: projects, name: Projects, kind: allocated, unit: projects}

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

  # SAP: timeframes count from checkout, and conditions narrow where a right holds.
  - id: home-cinema
    name: Home cinema bundle
    line: media
    items:
      - feature: films
        quantity: 20
        description: {en: Twenty comedies in the first year}
        timeframe: {unit: year, begins_from: 1, duration: 1}
        conditions: {path: /films/comedy}
      - feature: films
        quantity: 3
        description: {en: Three films of any kind with the voucher}
        conditions: {string: WELCOME3}
      - feature: magazine
        description: {en: Six months of the magazine from the second month}
        timeframe: {unit: month, begins_from: 2, duration: 6}

  - id: weekend-pass
    name: Three days of live sport
    line: media
    items:
      - feature: live-sport
        timeframe: {unit: day, begins_from: 1, duration: 3}
        conditions: {geo: [Germany, Austria]}

  # 10Duke: packages of seats and of use time.
  - id: design-suite
    name: Design suite, 5 seats
    line: engineering
    items:
      - feature: modeller
        quantity: 5
        seats: {model: floating, lease_seconds: 28800, offline_seconds: 604800}
        timeframe: {unit: year, begins_from: 1, duration: 1}
      - feature: storage
        quantity: 250
        timeframe: {unit: year, begins_from: 1, duration: 1}

  - id: render-pack
    name: Rendering, 30 hours
    line: engineering
    items:
      - {feature: rendering, quantity: PT30H, seats: {lease_seconds: 14400}}

  - id: workshop
    name: Workshop machine
    line: engineering
    items:
      - feature: machine-control
        quantity: 1
        seats: {holder: device, lease_seconds: 86400}

  - id: calling-plan
    name: Calling plan
    line: telephony
    items:
      - feature: call-minutes
        quantity: 2000
        reset: {unit: month, rollover_max: 500}

  - id: sms-pack
    name: 10,000 text messages
    line: telephony
    categories: [top-ups]
    items:
      - {feature: sms, quantity: 10000}

  # The included images go before any credits. A member's five hours start with their first use of the large model.
  - id: assistant-team
    name: AI assistant for teams
    line: assistant
    items:
      - {feature: credits, quantity: 5000, reset: {unit: month}}
      - {feature: images, quantity: 20, reset: {unit: month}}
      - {feature: projects, quantity: 5}
    budgets:
      - id: five-hours
        feature: tokens
        per: subject
        quantity: 1000000
        when: {model: large}
        reset: {unit: hour, every: 5, anchor: first_use}

  - id: credit-pack
    name: 2,000 AI credits
    line: assistant
    items:
      - {feature: credits, quantity: 2000}

# VOSS: a provider, its resellers, their customers and their sites.
nodes:
  - {id: meridian, kind: provider, name: Meridian Telecom}
  - {id: northlink, kind: reseller, parent: meridian, name: Northlink Partners}
  - {id: bluewave, kind: reseller, parent: meridian, name: Bluewave Communications}
  - {id: harbor-hotels, kind: customer, parent: northlink, name: Harbor Hotels}
  - {id: harbor-oslo, kind: site, parent: harbor-hotels, name: Oslo}
  - {id: harbor-bergen, kind: site, parent: harbor-hotels, name: Bergen}
  - {id: alder-insurance, kind: customer, parent: northlink, name: Alder Insurance}
  - {id: alder-leeds, kind: site, parent: alder-insurance, name: Leeds contact centre}
  - {id: cedar-clinics, kind: customer, parent: bluewave, name: Cedar Clinics}
  - {id: cedar-denver, kind: site, parent: cedar-clinics, name: Denver}

device_groups:
  - {id: desk-phones, node: meridian, types: [cisco-7821, cisco-7841, cisco-8841, cisco-8865]}
  - {id: soft-clients, node: meridian, types: [cisco-webex-app, cisco-jabber-desktop, cisco-jabber-iphone]}
  - {id: analog, node: meridian, types: [cisco-ata-191]}

catalogs:
  - node: meridian
    services:
      [voice, voicemail, presence, extension_mobility, single_number_reach, conferencing, fixed_mobile_convergence,
       collaboration, contact_center]
    max_devices: 10
    device_groups: {desk-phones: 5, soft-clients: 5, analog: 2}
  - node: northlink
    services: [voice, voicemail, presence, extension_mobility, conferencing, collaboration, contact_center]
    max_devices: 6
    device_groups: {desk-phones: 3, soft-clients: 3, analog: 1}
  - node: bluewave
    services: [voice, voicemail, presence, single_number_reach]
    max_devices: 4
    device_groups: {desk-phones: 2, soft-clients: 2, analog: 1}

profiles:
  - node: meridian
    name: basic
    description: Calls only, with a desk phone and an analog set
    default: true
    services: [voice]
    max_devices: 2
    device_groups: {desk-phones: 1, analog: 1}
  - node: northlink
    name: office
    description: A desk phone and two soft clients
    default: true
    services: [voice, voicemail, presence]
    max_devices: 3
    device_groups: {desk-phones: 1, soft-clients: 2}
  - node: northlink
    name: executive
    description: All that the reseller's catalog allows
  - node: alder-insurance
    name: agent
    description: Contact centre staff
    services: [voice, presence, contact_center]
    max_devices: 2
    device_groups: {desk-phones: 1, soft-clients: 1}
  - node: bluewave
    name: on-call
    description: Reachable on one number anywhere
    services: [voice, voicemail, single_number_reach]
    max_devices: 3
    device_groups: {desk-phones: 1, soft-clients: 2}

sync_sources:
  - {id: alder-directory, kind: ldap, node: alder-insurance, profile: agent}
  - {id: cedar-ucm, kind: ucm, node: cedar-clinics, profile: on-call}

# Oracle: a discount that is earned by ordering, and service levels.
agreements:
  - id: top-up-discount
    document:
      name: Top-up discount
      lifecycleStatus: Active
      entitlementType: ENTITLEMENT_PRICING
      priority: 1
      quantity: {amount: 12, units: ENTL_UNIT_ORDERS}
      associatedProducts: [{id: calling-plan, actionObjectType: PRODUCT_OFFERING}]
      benefits:
        - id: ten-percent
          name: 10% off after three top-ups in a contract year
          benefitType: ENTL_BFT_TYP_DSNT
          status: ENTL_BFT_STS_ACTV
          schedule: ENTL_BFT_SCDL_MNTLY
          products: [{id: sms-pack, actionObjectType: PRODUCT_OFFERING}]
          productOfferingPrice:
            - id: sms-pack-less-10
              name: 10% off
              appliesTo: ONE_TIME
              "@type": ProductOfferingPriceRefOracle
              "@referredType": ProductOfferPriceAlterationOracle
          entitlementConditionsGroup:
            - id: top-ups
              status: ENT_CND_STA_ACTV
              conditionTiming: ENT_CND_TMG_CTRYR
              products: [{id: top-ups, actionObjectType: CATEGORY}]
              condition: [{id: three-orders, operator: GREATER_THAN_OR_EQUALS, conditionValue: "3"}]

  - id: engineering-support
    document:
      name: Engineering support
      lifecycleStatus: Active
      entitlementType: ENTITLEMENT_SERVICE
      priority: 2
      quantity: {amount: 10, units: ENTL_UNIT_SERREQ}
      associatedProducts: [{id: engineering, actionObjectType: PRODUCTLINE}]
      metrics:
        - {id: response, metricsType: ENTL_MET_RESP_TIME, metricsQuantity: {amount: 4, units: ENTL_MTCS_UNT_HRS}}
        - {id: escalation, metricsType: ENTL_MET_ESCL_TIME, metricsQuantity: {amount: 1, units: ENTL_MTCS_UNT_DAYS}}
        - {id: resolution, metricsType: ENTL_MET_RESL_TIME, metricsQuantity: {amount: 3, units: ENTL_MTCS_UNT_DAYS}}
        - {id: uptime, metricsType: ENTL_MET_SERV_AVAIL, metricsQuantity: {amount: 99.9, units: ENTL_MTCS_UNT_PRCT}}
