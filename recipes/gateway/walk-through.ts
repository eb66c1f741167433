/** Shell lines to paste, in order, each under a comment that says what it shows. */
export function walkThrough(url: string): string {
  const curl = `curl -s -w ' [%{http_code}]\\n'`;
  const withToken = `${curl} -H "Authorization: Bearer $TOKEN"`;
  return `
# Get a token with the scope user:read
TOKEN=$(curl -s -u reader:reader-secret -d grant_type=client_credentials ${url}/oauth/token | cut -d'"' -f4); echo "$TOKEN"

# 401 with no token
${curl} ${url}/api/users

# 200 with user:read
${withToken} ${url}/api/users

# 403 on a write with that token
${withToken} -X POST ${url}/api/users

# 404 for an internal route
${withToken} ${url}/api/internal/config

# 429 on the fourth search in a minute
for i in 1 2 3 4; do ${withToken} ${url}/api/search; done

# Three failures open the circuit, and then it answers 503
for i in 1 2 3 4; do ${withToken} ${url}/api/broken; done

# It recovers after three seconds
sleep 3.1; ${withToken} ${url}/api/users

# The upstream says 404, so a local handler answers
${withToken} ${url}/api/version

# The metrics. In a browser, this address is a live page
${curl} ${url}/proxy-metrics
`;
}
