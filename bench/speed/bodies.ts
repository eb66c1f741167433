export const SMALL = {
  path: '/api/users/42',
  body: JSON.stringify({
    id: 42,
    name: 'Example',
    email: 'user@example.com',
    roles: ['reader'],
    active: true,
  }),
};
export const LARGE = { path: '/api/users/export', body: JSON.stringify('x'.repeat(999_998)) };
