// uWebSockets.js pub/sub with no storage. It speaks yardstick's `plain` protocol.
// usage: node server.cjs PORT
// DEFER=1 publishes after the message handlers have returned, which keeps writes batched in bursts.
const uws = require('@trufflesuite/uws-js-unofficial');

// This package falls back to a slow JavaScript implementation if its binary does not load.
if (!String(uws.App).includes('[native code]')) throw new Error('the native binary did not load');

const port = Number(process.argv[2]);

function relay(ws, message) {
  ws.publish(ws.room, message, false); // Reaches everyone but the sender.
  ws.send('ack' + Buffer.from(message).latin1Slice(1, 9));
}

const deferred = [];

function relayLater(ws, message) {
  if (deferred.push([ws, message.slice(0)]) > 1) return;
  setImmediate(() => {
    for (const [sender, copy] of deferred.splice(0)) if (!sender.closed) relay(sender, copy);
  });
}

uws
  .App()
  .ws('/:room', {
    compression: uws.DISABLED,
    maxBackpressure: 1024 * 1024,
    upgrade(res, req, context) {
      res.upgrade(
        { room: req.getParameter(0) },
        req.getHeader('sec-websocket-key'),
        req.getHeader('sec-websocket-protocol'),
        req.getHeader('sec-websocket-extensions'),
        context,
      );
    },
    open(ws) {
      ws.subscribe(ws.room);
      ws.send('ready');
    },
    message: process.env.DEFER ? relayLater : relay,
    close(ws) {
      ws.closed = true;
    },
  })
  .listen('127.0.0.1', port, (listening) => {
    if (!listening) throw new Error(`cannot listen on ${port}`);
  });
