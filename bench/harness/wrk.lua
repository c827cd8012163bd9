-- Asks for the paths on the command line in turn, says when it starts, and ends the output with a line of JSON.
local requests = {}
local last = 0

function init (paths)
  for index, path in ipairs(paths) do requests[index] = wrk.format("GET", path) end
  io.stderr:write("started\n")
end

function request ()
  last = last % #requests + 1
  return requests[last]
end

function done (summary)
  local errors = summary.errors
  local failures = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format('{"requests":%d,"microseconds":%d,"failures":%d}', summary.requests, summary.duration, failures))
end
