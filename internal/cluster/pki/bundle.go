package pki

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"globalfs/internal/base/smallfile"
)

// Secret is shared by the nodes of a cluster, and by nobody else.
type Secret = [32]byte

var bundleFormat = smallfile.Format{Kind: "credentials", Version: 1}

const (
	pemCertificate = "CERTIFICATE"
	pemKey         = "PRIVATE KEY"
	pemSecret      = "GLOBALFS CLUSTER SECRET"
)

// bundle is all that one holder needs, in one file, so that it is issued and copied in one step.
// The file holds, as PEM: the holder's certificate, the CA's, the holder's key, and perhaps the secret.
type bundle struct {
	*Credentials
	secret *Secret
}

func (b bundle) write(path string, put putFile) error {
	key, err := x509.MarshalPKCS8PrivateKey(b.own.PrivateKey)
	if err != nil {
		return err
	}
	body := slices.Concat(encodePEM(pemCertificate, b.own.Leaf.Raw), encodePEM(pemCertificate, b.authority.Raw), encodePEM(pemKey, key))
	if b.secret != nil {
		body = append(body, encodePEM(pemSecret, b.secret[:])...)
	}
	return put(path, bundleFormat.Seal(body), 0o600)
}

func encodePEM(kind string, data []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data})
}

func readBundle(path string) (bundle, error) {
	body, err := bundleFormat.Read(path)
	if err != nil {
		return bundle{}, err
	}
	b, err := parseBundle(body)
	if err != nil {
		return bundle{}, fmt.Errorf("%s is damaged: %w; restore it from a copy", path, err)
	}
	b.path = path
	return b, nil
}

func parseBundle(body []byte) (bundle, error) {
	own, err := tls.X509KeyPair(body, body)
	if err != nil {
		return bundle{}, err
	}
	if _, ok := own.PrivateKey.(ed25519.PrivateKey); !ok || len(own.Certificate) != 2 {
		return bundle{}, errors.New("it does not hold two certificates and an Ed25519 key")
	}
	authority, err := x509.ParseCertificate(own.Certificate[1])
	if err != nil {
		return bundle{}, err
	}
	own.Certificate = own.Certificate[:1]
	b := bundle{Credentials: &Credentials{own: &own, authority: authority}}
	for block, rest := pem.Decode(body); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == pemSecret && len(block.Bytes) == len(Secret{}) {
			b.secret = (*Secret)(block.Bytes)
		}
	}
	return b, nil
}
