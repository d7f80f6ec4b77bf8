import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Only a hang should reach these: tests wait for conditions, never for time.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Nothing may depend on the machine's zone, so the tests run in an unusual one.
    env: { TZ: 'Pacific/Chatham' },
  },
});
