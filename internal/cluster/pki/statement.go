package pki

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
)

// The prefix keeps these signatures apart from those that TLS makes with the same key.
const statementPrefix = "globalfs statement\x00"

// Statement is what a node says where anybody could write.
type Statement struct {
	Body        json.RawMessage `json:"body"`
	Certificate []byte          `json:"certificate"`
	Signature   []byte          `json:"signature"`
}

// Sign returns a statement of the body's JSON.
func (c *Credentials) Sign(body any) (Statement, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return Statement{}, err
	}
	own, err := c.current()
	if err != nil {
		return Statement{}, err
	}
	return Statement{text, own.Leaf.Raw, ed25519.Sign(own.PrivateKey.(ed25519.PrivateKey), append([]byte(statementPrefix), text...))}, nil
}

// Verify decodes a statement's body if a node of this cluster has signed it, and returns that node's name.
// A statement outlives the renewal of its certificate, so it is good only for what a handshake confirms.
func (c *Credentials) Verify(s Statement, body any) (node string, err error) {
	certificate, err := x509.ParseCertificate(s.Certificate)
	if err != nil {
		return "", err
	}
	if err := c.verifyNode(certificate, certificate.NotBefore.Add(clockSkew)); err != nil {
		return "", err
	}
	if err := certificate.CheckSignature(x509.PureEd25519, append([]byte(statementPrefix), s.Body...), s.Signature); err != nil {
		return "", err
	}
	return IdentityOf(certificate).Name, json.Unmarshal(s.Body, body)
}
