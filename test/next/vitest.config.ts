import { defineConfig } from 'vitest/config';

// Installs, builds and starts Next.js, which takes minutes: `npm test` leaves these files out.
export default defineConfig({
  test: { include: ['test/next/*.next.ts'], testTimeout: 300_000, hookTimeout: 600_000 },
});
