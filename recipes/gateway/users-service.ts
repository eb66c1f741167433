// The upstream. It checks nothing, and trusts the identity headers that the gateway sets.
import express, { type Express } from 'express';

const users = [{ id: 1, name: 'first user' }];

export const usersService: Express = express()
  .get('/users', (req, res) => res.json({ caller: req.get('x-user-id'), users }))
  .post('/users', (req, res) => res.status(201).json({ createdBy: req.get('x-user-id') }))
  .get('/search', (_req, res) => res.json({ results: users }))
  .get('/broken', (_req, res) => res.status(500).json({ error: 'The users service failed.' }))
  .get('/internal/config', (_req, res) => res.json({ note: 'For other services only.' }));
