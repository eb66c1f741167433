import { Refusal } from '../../src/refusal.js';

function invalid(code: string, message: string): Refusal {
  const challenge = `Bearer error="invalid_token", error_description="${message}"`;
  return new Refusal(401, code, message, { headers: { 'www-authenticate': challenge } });
}

export const MISSING = new Refusal(401, 'token_missing', 'Send a bearer token.', {
  headers: { 'www-authenticate': 'Bearer' },
});
export const INVALID = invalid('token_invalid', 'The token is not valid.');
// These are given only once the signature has been verified.
export const EXPIRED = invalid('token_expired', 'The token has expired.');
export const NOT_YET_VALID = invalid('token_not_yet_valid', 'The token is not valid yet.');
export const NO_EXPIRY = invalid('token_no_expiry', 'The token has no expiry.');
export const NO_SUBJECT = invalid('token_no_subject', 'The token names no caller.');
export const WRONG_ISSUER = invalid('token_wrong_issuer', 'The token is from another issuer.');
export const WRONG_AUDIENCE = invalid('token_wrong_audience', 'The token is for another audience.');
export const UNAVAILABLE = new Refusal(503, 'auth_unavailable', 'The token cannot be checked now.', {
  retryAfterMs: 5000,
});
