// A gateway that sends traces to an OTLP collector, such as Jaeger or Tempo.
//
//   UPSTREAM=http://127.0.0.1:4000 OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318 npx tsx recipes/tracing.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { errorPlugin, requestIdPlugin, retryPlugin } from 'hpm-plugins';
import { tracingPlugin } from 'hpm-plugins/otel';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', PORT = '3000' } = process.env;

const provider = new NodeTracerProvider({
  resource: resourceFromAttributes({ 'service.name': 'gateway' }),
  spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
});
provider.register();

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  plugins: [requestIdPlugin(), tracingPlugin(), retryPlugin(), errorPlugin()],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});

// Spans wait in a batch, so send them before leaving.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => server.close(() => provider.shutdown().finally(() => process.exit())));
}
