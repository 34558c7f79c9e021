version: v2
lint:
  use:
    - STANDARD
  except:
    # A method returns the resource itself, as in Google's AIPs 131 to 135, so that gRPC and JSON have one shape.
    - RPC_RESPONSE_STANDARD_NAME
    # For the same reason, the methods of one resource share a response. Each still has a request of its own.
    - RPC_REQUEST_RESPONSE_UNIQUE
