curl -sSN "$GRANTBOOK_SERVER/v1/tenants/acme/events" -H "Authorization: Bearer $GRANTBOOK_KEY" \
  -H "Accept: text/event-stream" -H "Last-Event-ID: 2"
