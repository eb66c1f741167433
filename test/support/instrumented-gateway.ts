// A gateway under HTTP auto-instrumentation that prints each span as it ends.
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { HttpInstrumentation } from '@opentelemetry/instrumentation-http';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { guardPlugin } from 'hpm-plugins';
import { tracingPlugin } from 'hpm-plugins/otel';
import { createProxyMiddleware } from 'http-proxy-middleware';

function onEnd(span) {
  const { kind, instrumentationScope, parentSpanContext, attributes } = span;
  const ids = { id: span.spanContext().spanId, parent: parentSpanContext?.spanId };
  console.log(
    JSON.stringify({ kind, scope: instrumentationScope.name, outcome: attributes['hpm.outcome'], ...ids }),
  );
}
new NodeTracerProvider({ spanProcessors: [{ onStart() {}, onEnd }] }).register();
registerInstrumentations({ instrumentations: [new HttpInstrumentation()] });
const http = createRequire(import.meta.url)('http');
syncBuiltinESMExports();

const plugins = [tracingPlugin(), guardPlugin(async () => true)];
const server = http.createServer(createProxyMiddleware({ target: process.env.UPSTREAM, plugins }));
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`));
