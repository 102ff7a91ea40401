// Socket.IO + Redis adapter + Postgres: durable messages with unread counts.
// usage: node server.cjs PORT REDIS_PORT POSTGRES_PORT
// PUSH_UNREAD=0 keeps the counters in Postgres but does not push them to each member.
const { createServer } = require('node:http');
const { createAdapter } = require('@socket.io/redis-adapter');
const Redis = require('ioredis');
const { Pool } = require('pg');
const { Server } = require('socket.io');

const host = '127.0.0.1';
const [port, redisPort, postgresPort] = process.argv.slice(2).map(Number);
const pushUnread = process.env.PUSH_UNREAD !== '0';

const MEMBERSHIPS = { name: 'memberships', text: 'SELECT conversation_id FROM members WHERE user_id = $1' };
const SEND = { name: 'send', text: 'SELECT seq, counts FROM send_message($1, $2, $3)' };

const poolSize = Number(process.env.POOL_SIZE ?? 10);
const pool = new Pool({ host, port: postgresPort, user: 'postgres', database: 'bench', max: poolSize, idleTimeoutMillis: 0 });
const publisher = new Redis({ host, port: redisPort, enableAutoPipelining: true });
const subscriber = new Redis({ host, port: redisPort });

const http = createServer();
const io = new Server(http, {
  transports: ['websocket'],
  serveClient: false,
  adapter: createAdapter(publisher, subscriber),
});

// From Socket.IO's tuning guide: do not keep each socket's HTTP request.
io.on('connection', (socket) => {
  socket.conn.request = null;
});

// The user id is taken on trust: authentication is not what is being measured.
io.use(async (socket, next) => {
  try {
    const user = socket.handshake.auth.user;
    const { rows } = await pool.query({ ...MEMBERSHIPS, values: [user] });
    socket.data = { user, conversations: rows.map((row) => row.conversation_id) };
    next();
  } catch (error) {
    next(error);
  }
});

io.on('connection', (socket) => {
  const { user, conversations } = socket.data;
  socket.join([`u${user}`, ...conversations.map((id) => `c${id}`)]);

  socket.on('send', async ({ conversation, body }, ack) => {
    try {
      const { rows } = await pool.query({ ...SEND, values: [conversation, user, body] });
      const { seq, counts } = rows[0];
      if (seq === null) return ack({ error: 'not a member' });

      socket.to(`c${conversation}`).emit('message', { conversation, seq, sender: user, body });
      if (pushUnread) {
        for (const [member, unread] of counts) io.to(`u${member}`).emit('unread', { conversation, unread });
      }
      ack({ seq });
    } catch (error) {
      ack({ error: error.message });
    }
  });
});

// Open the whole pool first, so that it is not counted as memory per socket.
const warm = () => pool.query({ ...MEMBERSHIPS, values: [0] });
Promise.all(Array.from({ length: poolSize }, warm)).then(() => http.listen(port, host));
