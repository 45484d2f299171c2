// Package pki is the cluster's certificate authority, and the TLS settings that follow from it.
// A certificate's common name is its holder's name, and its organizational unit is the holder's role.
package pki

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net/url"
	"time"
)

const (
	// DefaultValidity is how long a certificate lasts, unless its CA ends sooner.
	DefaultValidity   = 3650 * 24 * time.Hour
	authorityValidity = 5 * DefaultValidity
	clockSkew         = 24 * time.Hour
)

// Authority signs the certificates of one cluster.
type Authority struct {
	certificate *x509.Certificate
	key         ed25519.PrivateKey
}

// NewAuthority makes a CA with a new key.
func NewAuthority(cluster string) (*Authority, error) {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: cluster + " CA"},
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
	}
	certificate, key, err := sign(template, nil, authorityValidity)
	if err != nil {
		return nil, err
	}
	return &Authority{certificate: certificate, key: key}, nil
}

// Issue makes a key and a certificate. Only a node's is good for accepting connections.
func (a *Authority) Issue(who Identity) (*Credentials, error) {
	return a.IssueFor(who, DefaultValidity)
}

// IssueFor is Issue for a given time.
func (a *Authority) IssueFor(who Identity, validity time.Duration) (*Credentials, error) {
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: who.Name, OrganizationalUnit: []string{string(who.Role)}},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if who.Role == RoleClient {
		template.URIs = []*url.URL{who.usersURI()}
	}
	if who.Role == RoleNode {
		template.DNSNames = []string{serverName(who.Name)}
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	certificate, key, err := sign(template, a, min(validity, time.Until(a.certificate.NotAfter)))
	if err != nil {
		return nil, err
	}
	return &Credentials{own: &tls.Certificate{Certificate: [][]byte{certificate.Raw}, PrivateKey: key, Leaf: certificate}, authority: a.certificate}, nil
}

// sign certifies a new key: by issuer, or by the key itself if issuer is nil.
func sign(template *x509.Certificate, issuer *Authority, validity time.Duration) (*x509.Certificate, ed25519.PrivateKey, error) {
	public, key, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, nil, fmt.Errorf("make a key: %w", err)
	}
	if issuer == nil {
		issuer = &Authority{certificate: template, key: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-clockSkew), time.Now().Add(validity)
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.certificate, public, issuer.key)
	if err != nil {
		return nil, nil, fmt.Errorf("sign a certificate: %w", err)
	}
	certificate, err := x509.ParseCertificate(der)
	return certificate, key, err
}
