/** kafkajs has no types for its internals. `kafkajs.ts` gives them some. */
declare module 'kafkajs/src/*' {
  const exported: unknown;
  export default exported;
}
